from tests.deploy.load import POOLS, scale_under_load


def test_replicas_come_and_go_under_load_and_no_request_fails(postgres, tmp_path):
    # The other live tests use TLS, so this one stands in for a service mesh.
    figures = scale_under_load(tmp_path, postgres.new_database(), tls={"enabled": False})
    for pool in POOLS:
        assert figures[pool]["idle"] == 0 and figures[pool]["replicas_wanted"] > 1
        assert figures[pool]["exit_code"] == 0
    assert figures["epochs"] >= 3 and figures["orders"] > 1
    assert figures["epochs_failed_retried_or_cut_short"] == 0
    assert figures["orders_failed_or_fallen_back"] == 0
