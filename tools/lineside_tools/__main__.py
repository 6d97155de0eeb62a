from lineside_tools.cli import main

main()
