from fastsurv._cli.app import main

main()
