"""Other tools' descriptions of a board, as the files of a study."""
