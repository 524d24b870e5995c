"""`teststrata add port`: starts a port with its fake, its adapter and their contract."""
