"""What every stage shares: columns of cells, and what a cell's text means."""
