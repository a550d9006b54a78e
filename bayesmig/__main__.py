from bayesmig.cli.main import main

main()
