"""One module per format, named in `io.registry`, and the parts that several of them share."""
