import os

# As the commands do. gRPC's fork handlers can abort a child that a test starts as another user.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
