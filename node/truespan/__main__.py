from truespan.cli.main import main

main()
