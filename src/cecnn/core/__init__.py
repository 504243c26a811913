"""What both wings stand on. It knows neither."""
