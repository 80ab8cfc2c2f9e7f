"""Who is linked to whom, what becomes of a message, and the count of the traffic."""
