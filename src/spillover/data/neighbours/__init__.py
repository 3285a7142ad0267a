"""Who is whose peer, and what learners see of them."""
