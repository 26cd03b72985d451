"""What can be done with a result: any selection of one, fresh or from a file, eager or lazy."""
