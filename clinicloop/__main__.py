from clinicloop.cli.main import main

main()
