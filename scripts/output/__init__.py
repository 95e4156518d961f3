"""What commands print, draw and store."""
