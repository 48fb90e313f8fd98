"""What `kubectl get -o json` or `yaml` prints, and manifests."""
