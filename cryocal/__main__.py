from cryocal.cli import main

main()
