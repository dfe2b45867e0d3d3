// Prints the ports of the incoming and the outgoing group on each link of a node, or with a fourth argument, of a router.
#include <snc.hpp>

#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <iterator>

template <class T> static T need(snc::Result<T> result) {
    if (!result) {
        std::fprintf(stderr, "groups: %s\n", result.error().message.c_str());
        std::exit(1);
    }
    return *std::move(result);
}

static std::string read(const char *path) {
    std::ifstream file(path, std::ios::binary);
    return {std::istreambuf_iterator<char>(file), {}};
}

template <class Handle> static void print_groups(const Handle &handle) {
    for (uint64_t neighbour : need(handle.neighbours())) {
        snc_groups groups = need(handle.groups(neighbour));
        std::printf("%d %d\n", groups.incoming.port, groups.outgoing.port);
    }
}

int main(int argc, char **argv) {
    if (argc < 4) return 2;
    std::string manifest = read(argv[1]), authority = read(argv[2]);
    snc::Key key = need(snc::Key::from_pem(read(argv[3])));
    if (argc > 4) {
        print_groups(need(snc::Router::create(manifest, authority, key)));
    } else {
        print_groups(need(snc::Node::create(need(snc::Manifest::open(manifest, authority)), key)));
    }
}
