"""The one-page report: its queries, and the page that shows them."""
