"""From one column of cells to ids, numbers, times or a factor."""
