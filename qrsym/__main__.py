from qrsym.cli import main

main()
