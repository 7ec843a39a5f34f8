from meetpass.cli import main

main()
