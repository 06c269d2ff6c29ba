"""The models and heuristics of Gokbayrak and Yıldırım, with their equation numbers."""
