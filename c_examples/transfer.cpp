// A message crosses the butterfly network, with all six nodes in one process. It needs no exceptions.
#include <snc.hpp>

#include <cstdio>
#include <cstdlib>
#include <map>
#include <string_view>

template <class T> static T need(snc::Result<T> result) {
    if (!result) {
        std::fprintf(stderr, "transfer: %s\n", result.error().message.c_str());
        std::exit(1);
    }
    return *std::move(result);
}

int main() {
    constexpr std::string_view text = "version = 2\nsuite = 'ed25519'\ngenerators = 'public'\nblock_size = 64\n"
                                      "transport = 'plain'\n" // Nothing is lost in memory, and this needs no QUIC in the build.
                                      "links = ['S -> A -> N -> D1', 'S -> B -> N -> D2', 'A -> D1', 'B -> D2']";
    constexpr std::string_view message = "Coded, checked and decoded.";

    snc::Network network = need(snc::Network::parse(text));
    std::vector<snc::Key> keys;
    for (const char *name : {"S", "A", "B", "N", "D1", "D2"}) {
        keys.push_back(need(snc::Key::generate(SNC_SUITE_ED25519)));
        need(network.set_key(name, need(keys.back().public_pem())));
    }
    snc::Manifest manifest = need(network.sign(need(snc::Key::generate(SNC_SUITE_ED25519))));
    std::map<uint64_t, snc::Node> nodes;
    for (const snc::Key &key : keys) {
        snc::Node node = need(snc::Node::create(manifest, key));
        uint64_t id = need(node.property(SNC_NODE_ID));
        nodes.emplace(id, std::move(node));
    }

    // Longer data goes in as the window opens: write() says how much it took.
    snc::Node &source = nodes[need(manifest.find("S"))];
    need(source.write(message));
    need(source.finish());

    std::map<uint64_t, std::string> received;
    for (uint64_t now = 0, finished = 0; !finished; now++) {
        for (auto &[id, node] : nodes) {
            while (auto datagram = need(node.poll_transmit(now))) need(nodes[datagram->to].receive(id, datagram->bytes, now));
            while (auto event = need(node.poll_event())) {
                if (event->kind == SNC_EVENT_DATA) received[id].append(event->data, event->data + event->len);
                finished |= event->kind == SNC_EVENT_FINISHED;
            }
        }
    }

    int exact = 0;
    for (const auto &[id, data] : received) {
        std::printf("%s: %s\n", need(manifest.name(id)).c_str(), data.c_str());
        exact += data == message;
    }
    return exact == 2 ? 0 : 1;
}
