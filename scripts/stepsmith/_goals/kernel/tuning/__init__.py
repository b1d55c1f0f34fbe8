"""From a form to the cheapest code of that form that meets the error."""
