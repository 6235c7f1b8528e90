"""Users' files to arrays and back: tables, study files, readings and other tools' layouts."""
