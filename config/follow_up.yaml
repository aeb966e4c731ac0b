studies: {}
quick: {}
