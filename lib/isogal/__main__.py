from isogal.cli.main import main

main()
