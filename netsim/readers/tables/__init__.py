"""The steps that all table readers share: finding the delimiter, the header, the cells and the columns' roles."""
