"""What every service and every caller shares: serving, access, queues and load balancing."""
