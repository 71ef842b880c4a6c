"""What a row's label says about its true class."""
