//! `snc init`.

use crate::system::output;
use snc::Result;
use std::path::Path;

const NETWORK: &str = r#"# An snc network: the butterfly, on this machine. `snc plan` describes it, and `snc run` plays it.

# Links point away from the source, which is the node with no parent. Nodes with no child are sinks.
links = [
  "S -> A -> D1",
  "S -> B -> D2",
  "A -> N -> D1",
  "B -> N -> D2",
]

# What each link can carry, in Mbit/s. This is optional. It caps the pace, and lets unequal paths add up.
# [rates]
# default = 10
# "S -> A" = 20

# Where neighbours reach each node: HOST:PORT. A node behind NAT needs none.
[nodes]
S.address = "127.0.0.1:7001"
A.address = "127.0.0.1:7002"
B.address = "127.0.0.1:7003"
N.address = "127.0.0.1:7004"
D1.address = "127.0.0.1:7005"
D2.address = "127.0.0.1:7006"
"#;

const MESH: &str = r#"# An snc mesh of four routers. `snc setup` makes its keys, and `snc run --from` plays a push.
routers = ["gate", "roof", "barn", "mast"]

# Routers find each other on the interfaces that `snc daemon --interface` names, and measure their links.
discover = true

# Who may push. This is optional; by default every router may.
# senders = ["gate", "barn"]

# Links that no interface leads along, such as over the Internet. "--" runs both ways, and one end needs an address.
# links = ["gate -- mast"]
# [nodes]
# gate.address = "192.0.2.1:7400"
"#;

/// The path as one word for a shell, and never as an option.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    let text = if text.starts_with('-') { format!("./{text}") } else { text.into_owned() };
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "_-./".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

pub fn init(path: Option<&Path>, is_mesh: bool) -> Result<()> {
    let path = path.unwrap_or(Path::new(if is_mesh { "mesh.toml" } else { "net.toml" }));
    output::create(path, if is_mesh { MESH } else { NETWORK }.as_bytes(), 0o666)?;
    let (path, from) = (quoted(path), if is_mesh { " --from gate" } else { "" });
    if !is_mesh {
        say!("this is one fixed flow; `snc init --mesh` writes a mesh, in which any router sends")?;
    }
    say!("wrote {path}; next, send any file through it, such as that file itself:")?;
    say!("  snc run {path}{from} --input {path} --out out")
}
