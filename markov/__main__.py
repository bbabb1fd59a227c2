from markov.cli import main

main()
