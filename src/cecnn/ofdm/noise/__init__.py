"""What a grid's pilots show of its noise."""
