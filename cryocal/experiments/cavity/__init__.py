"""The chaotic cavity experiment of Yeh and Anlage."""
