"""What several kinds of model are made of. Each part has its keys and its checks together."""
