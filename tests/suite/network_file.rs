//! Network files and keys as people save them, and errors that name their cause.

use crate::lab::fan;
use crate::support::*;
use snc::crypto::{PublicKey, Rng, SecretKey, Suite};
use snc::network::{Manifest, Network, Roster};
use snc::{ErrorKind, limits};

const CLEAN: &str = "suite = \"ed25519\"\nprotocol = \"log-pip\"\nblock_size = 100\n\
    links = [\"S -> Zürich Süd\", \"Zürich Süd -> D\"]\n[nodes.\"Zürich Süd\"]\nat_least = 1\n";

fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let (marked, crlf) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let indented: String = text.lines().map(|line| format!("\t{line}  \n\n")).collect();
    let mut forms = vec![
        wide(&marked, u16::to_le_bytes),
        wide(&marked, u16::to_be_bytes),
        wide(&format!("\u{feff}{crlf}"), u16::to_le_bytes),
    ];
    forms.push(marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect());
    forms.extend([marked, crlf, indented, text.replace('\n', "\r"), text.trim_end().into()].map(String::into_bytes));
    forms
}

#[test]
fn a_network_file_reads_the_same_however_it_was_saved_or_typed() {
    let typed = [
        CLEAN.replace(" -> ", "->"),
        CLEAN.replace("->", "→"),
        CLEAN
            .replace("ed25519", "Ed25519")
            .replace("log-pip", "LOG_PIP")
            .replace("block_size", "Block-Size")
            .replace("nodes", "NODES"),
        CLEAN.replacen('ü', "u\u{308}", 3),
        CLEAN.replace("\", \"Zürich Süd", ""),
    ];
    for bytes in as_saved(CLEAN).into_iter().chain(typed.map(String::into_bytes)) {
        assert_eq!(
            format!("{:?}", Network::parse("net.toml", &bytes, false).unwrap()),
            format!("{:?}", network(CLEAN))
        );
    }
}

#[test]
fn wide_text_without_its_mark_is_refused_with_the_cause() {
    let bytes = Vec::from_iter(CLEAN.encode_utf16().flat_map(u16::to_le_bytes));
    assert!(Network::parse("net.toml", &bytes, false).unwrap_err().to_string().contains("save the file as UTF-8"));
}

#[test]
fn a_key_reads_the_same_however_it_was_saved() {
    for key in [Suite::Ed25519, Suite::Dsa].map(authority) {
        let (secret, public) = (key.to_pem().unwrap(), key.public().to_pem().unwrap());
        assert!(as_saved(&secret).iter().all(|bytes| SecretKey::from_pem(bytes).unwrap().public() == key.public()));
        assert!(as_saved(&public).iter().all(|bytes| PublicKey::from_pem(bytes).unwrap() == *key.public()));
        assert!(!format!("{key:?}").contains(&secret[30..60]));
    }
}

#[test]
fn a_mistake_in_a_network_file_is_named_with_its_line() {
    let mistakes = [
        ("blok_size = 1", "net.toml:2: unknown key \"blok_size\"; did you mean \"block_size\"?"),
        ("[nodes.Alpah]", "net.toml:2: no link mentions a node \"Alpah\"; did you mean \"Alpha\"?"),
        ("nodes.D.address = ' '", "net.toml:2: the address is empty"),
        ("sinks = ['E']", "no link mentions a node \"E\""),
        (
            "nodes.D.at_least = 2",
            "net.toml:2: the policy of \"D\" cannot be met: at_least is 2, and it has at most 1 parents",
        ),
        ("nodes.D.require = ['S']", "\"S\" is not its parent"),
        ("nodes.D.at_least_with = { high = 1 }", "at most 0 parents with that attribute"),
        ("suite = 'paper'", "too weak to deploy"),
        ("suite = 'rsa'", "suite must be one of \"dsa\", \"ed25519\""),
        ("suite = “dsa”", "replace the curly quotes"),
        ("block_size = '8k'", "block_size must be a number"),
        ("version = 3", "version must be"),
        ("stall_ms = 10", "at least four times retry_ms"),
    ];
    let refusal = |text: &str| Network::parse("net.toml", text.as_bytes(), false).unwrap_err().to_string();
    for (line, message) in mistakes {
        let found = refusal(&format!("links = ['S -> Alpha -> D']\n{line}"));
        assert!(found.contains(message), "{found}");
    }
    assert!(
        refusal("links = ['S -> A',\n'A -> S']").starts_with("net.toml:2: \"A -> S\" closes a cycle (S -> A -> S)")
    );
    assert!(refusal("links = ['S -> A', 'a -> D']").contains("check that none is misspelt"));
    assert!(refusal("links = [\"S -> \\u001b[2J\"]").contains("\"\\u{1b}[2J\" has a control character"));
    assert!(refusal("").contains("links is missing"));
}

#[test]
fn each_limit_is_reached_and_then_refused() {
    let chain =
        |nodes: usize| format!("links = {:?}", (1..nodes).map(|i| format!("N{} -> N{i}", i - 1)).collect::<Vec<_>>());
    let lanes = |count: usize| format!("links = {:?}", vec!["S -> D"; count]);
    let setting = |name: &str, value: usize| format!("{name} = {value}\nlinks = ['S -> D']");
    let files: [(usize, &dyn Fn(usize) -> String); 8] = [
        (limits::NODES, &chain),
        (limits::INPUTS, &fan),
        (limits::LANES, &lanes),
        (limits::BLOCK_SIZE, &|size| setting("block_size", size)),
        (limits::GENERATION_SIZE, &|size| setting("generation_size", size)),
        (limits::WINDOW, &|size| setting("window", size)),
        (limits::NAME, &|len| format!("links = ['S -> {}']", "x".repeat(len))),
        (limits::NETWORK_FILE, &|len| lanes(1) + &"\n".repeat(len - lanes(1).len())),
    ];
    for (limit, file) in files {
        network(&file(limit));
        let refusal = Network::parse("net.toml", file(limit + 1).as_bytes(), false).unwrap_err();
        assert!(refusal.kind() == ErrorKind::Limit && refusal.to_string().contains(&limit.to_string()), "{refusal}");
    }
}

#[test]
fn a_key_or_manifest_that_does_not_belong_is_named() {
    let (testbed, other) = (testbed(CLEAN), SecretKey::generate(Suite::Ed25519, None, &mut Rng::seeded(99)).unwrap());
    let mut roster = Roster::new(network(CLEAN));
    roster.set_key("S", other.public()).unwrap();
    let refusals = [
        (roster.set_key("D", authority(Suite::Dsa).public()).err(), "it is DSA 2048/256, and the ed25519 suite needs"),
        (roster.set_key("D", other.public()).err(), "have the same key"),
        (Manifest::open(testbed.manifest.bytes(), other.public(), false).err(), "from another authority"),
        (
            snc::node::Node::new(testbed.manifest.clone(), &other, Default::default()).err(),
            "no node of the manifest has",
        ),
        (SecretKey::from_pem(other.public().to_pem().unwrap().as_bytes()).err(), "expected a PRIVATE KEY"),
        (
            Manifest::open_unpinned(&[&[4], &testbed.manifest.bytes()[1..]].concat()).err(),
            "version 4; this build reads",
        ),
    ];
    for (refusal, message) in refusals {
        assert!(refusal.as_ref().unwrap().to_string().contains(message), "{refusal:?}");
    }
}

fn with_rates(rates: &str) -> snc::Result<Network> {
    Network::parse("net.toml", format!("version = 2\nlinks = ['S -> A -> D']\n[rates]\n{rates}").as_bytes(), false)
}

#[test]
fn rates_are_read_with_their_units() {
    for (typed, kbit) in [("10", 10_000), ("'10'", 10_000), ("'10M'", 10_000), ("'10 Mbit/s'", 10_000), ("'250k'", 250)]
    {
        let network = with_rates(&format!("default = {typed}")).unwrap();
        assert_eq!(network.rates().of(network.nodes()[0].id, network.find("A").unwrap().id), Some(kbit), "{typed}");
    }
}

#[test]
fn a_rate_that_could_be_misread_is_refused_with_the_cause() {
    for (rates, cause) in [
        ("default = 5\nDefault = 50", "twice"),
        ("default = '10 MB/s'", "in bytes"),
        ("default = 10M", "needs quotes"),
        ("S->A = 20", "a link needs quotes"),
        ("default = 5\nblock_size = 100", "move it above"),
    ] {
        let message = with_rates(rates).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_name_that_looks_like_a_list_or_a_rate_works_and_gets_a_warning() {
    for (link, advice) in [("S -> D1, D2", "a link for each"), ("S -> D 10M", "[rates]")] {
        let network = network(&format!("links = ['{link}']"));
        assert!(network.nodes().len() == 2 && network.warnings()[0].contains(advice), "{:?}", network.warnings());
    }
    assert_eq!(network("links = ['Room 1 -> Room 2']").warnings(), [""; 0]);
}

#[test]
fn repeated_links_keep_their_lanes_beside_rates() {
    let network = network("version = 2\nlinks = ['S -> D', 'S -> D']\nrates.default = 10");
    assert!(network.graph().links().count() == 2 && network.warnings()[0].contains("repeated"));
}

#[test]
fn a_refused_successor_is_told_the_one_cause_and_a_higher_min_cut_is_none() {
    let first = testbed("version = 2\nsuite = 'ed25519'\nlinks = ['S -> A -> D', 'S -> D']");
    let successor = |settings: &str| {
        let links = "links = ['S -> A -> D', 'S -> D', 'S -> B -> D']";
        let mut next = network(&format!("version = 2\nsuite = 'ed25519'\nepoch = 2\n{links}\n{settings}"));
        next.follow(first.manifest.params());
        let next = snc::sim::Testbed::with_keys(next, first.authority.clone(), &first.keys, &mut Rng::seeded(1));
        first.manifest.check_successor(&next.unwrap().manifest)
    };
    successor("").unwrap();
    assert!(successor("block_size = 100").unwrap_err().to_string().starts_with("block_size has changed"));
}

#[test]
fn coefficients_that_a_cheat_can_foresee_need_the_opt_in() {
    for rule in ["paper", "ones"] {
        let text = format!("{SMALL}\ncoefficients = '{rule}'\nlinks = ['S -> D']");
        let refusal = Network::parse("", text.as_bytes(), false).unwrap_err();
        assert!(refusal.to_string().contains("too_weak_to_deploy"), "{refusal}");
        let signed = testbed(&text);
        let open = |is_opted_in| Manifest::open(signed.manifest.bytes(), signed.authority.public(), is_opted_in);
        assert!(open(true).is_ok() && open(false).unwrap_err().kind() == snc::ErrorKind::WeakSuite);
    }
}
