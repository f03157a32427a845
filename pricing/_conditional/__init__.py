"""The main factor of a sum in closed form: what the conditioning methods and the reference stand on."""
