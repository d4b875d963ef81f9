"""What reports are made of: tables of text, small plots, and the HTML page that holds them."""
