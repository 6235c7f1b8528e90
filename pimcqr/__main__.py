from pimcqr.cli import main

main()
