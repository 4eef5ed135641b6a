//! Measures envhost beside its peers, and prints a table. Run it with tools/bench, which builds what it needs.
//!
//! Arguments select the groups to run, by name.

mod calls;
mod measure;
mod services;
mod simulation;
mod starts;
mod viewer;

use measure::Bench;

type Group = fn(&Bench);

fn main() {
    let groups: [(&str, Group); 13] = [
        ("bounce", simulation::bounce),
        ("sleep", simulation::sleep),
        ("seeds", simulation::seeds),
        ("calls", calls::local),
        ("bus", calls::remote),
        ("trace", calls::traced),
        ("viewer", viewer::large_page),
        ("starts", starts::warm),
        ("instances", starts::live_instances),
        ("tests", starts::many_tests),
        ("files", services::files),
        ("sockets", services::sockets),
        ("http", services::http),
    ];
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    let bench = Bench::new();
    println!("| Work | envhost | Peer | Ratio |\n|---|---|---|---|");
    for (name, group) in groups {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            group(&bench);
        }
    }
}
