"""What puts the controller on a gateway. It is not part of the installed package."""
