"""Why a measure is what it is: regression on its influence values, and composition against structure."""
