//! OpenTelemetry, against a receiver on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{self, Sender};

use super::{TALLIES, tallies};
use crate::support::{Output, Sandbox};

/// Runs envhost with a collector that answers `status`. Returns the body of each export too.
fn collect(sandbox: &Sandbox, args: &[&str], vars: &[(&str, &str)], status: u16) -> (Output, Vec<Vec<u8>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let (sender, bodies) = mpsc::channel();
    std::thread::spawn(move || listener.incoming().flatten().for_each(|stream| answer(stream, status, &sender)));
    let run = sandbox.command(args).env("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint).env("NO_PROXY", "127.0.0.1");
    (vars.iter().fold(run, |run, (name, value)| run.env(name, value)).output(), bodies.try_iter().collect())
}

fn answer(stream: TcpStream, status: u16, bodies: &Sender<Vec<u8>>) {
    let mut reader = BufReader::new(&stream);
    let head: Vec<String> = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    assert_eq!(head[0], "POST /v1/traces HTTP/1.1");
    let length = head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap()];
    reader.read_exact(&mut body).unwrap();
    bodies.send(body).unwrap();
    write!(&stream, "HTTP/1.1 {status} Status\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").unwrap();
}

fn varint(bytes: &mut &[u8]) -> usize {
    let number = bytes.split_off(..=bytes.iter().position(|byte| *byte < 0x80).unwrap()).unwrap();
    number.iter().rev().fold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f))
}

/// The length-delimited fields of a protobuf message that lie at this path of field numbers.
fn fields<'a>(mut message: &'a [u8], path: &[usize]) -> Vec<&'a [u8]> {
    let [wanted, rest @ ..] = path else { return vec![message] };
    let mut found = Vec::new();
    while !message.is_empty() {
        let key = varint(&mut message);
        let length = match key & 7 {
            0 => (varint(&mut message), 0).1,
            1 => 8,
            2 => varint(&mut message),
            _ => 4,
        };
        let value = message.split_off(..length).unwrap();
        if key == wanted << 3 | 2 {
            found.extend(fields(value, rest));
        }
    }
    found
}

/// Each span as `PARENT > NAME`, with its error after a `!`, in sorted order.
fn outline(bodies: &[Vec<u8>]) -> Vec<String> {
    const ID: usize = 2;
    const PARENT: usize = 4;
    const NAME: usize = 5;
    const ERROR: [usize; 2] = [15, 2];
    let spans: Vec<&[u8]> = bodies.iter().flat_map(|body| fields(body, &[1, 2, 2])).collect();
    let text = |span, path: &[usize]| String::from_utf8(fields(span, path).concat()).unwrap();
    let names: std::collections::HashMap<_, _> =
        spans.iter().map(|span| (fields(span, &[ID]), text(span, &[NAME]))).collect();
    let mut lines: Vec<String> = (spans.iter())
        .map(|span| {
            let parent = names.get(&fields(span, &[PARENT])).map_or("", String::as_str);
            format!("{parent} > {} ! {}", text(span, &[NAME]), text(span, &ERROR)).trim_end_matches(" ! ").to_owned()
        })
        .collect();
    lines.sort();
    lines
}

fn contains(bodies: &[Vec<u8>], text: &str) -> bool {
    String::from_utf8_lossy(&bodies.concat()).contains(text)
}

#[test]
fn a_run_is_exported_as_lives_and_their_calls() {
    let (output, bodies) = collect(&tallies(TALLIES), &["run"], &[("OTEL_SERVICE_NAME", "tally-shop")], 200);
    output.assert_success().assert_absent("warning");
    let call = |caller| format!("{caller} > test:tracing/tally#next");
    let life = |member| format!("envhost run > {member}");
    let lives = ["far-1", "far-2", "hub", "near"].map(life);
    let calls = ["far-1", "far-2", "near", "near"].map(call);
    assert_eq!(outline(&bodies), [&[" > envhost run".to_owned()][..], &lives, &calls].concat());
    assert!(contains(&bodies, "tally-shop") && !contains(&bodies, "hello"), "arguments are not exported");
}

#[test]
fn failures_are_errors_in_their_spans() {
    let (output, bodies) = collect(&tallies(&TALLIES.replace("hello", "trap")), &["run"], &[], 200);
    output.assert_code(1);
    let outline = outline(&bodies);
    for start in [" > envhost run ! the run failed", "envhost run > near ! failed", "near > test:tracing/tally#next ! "]
    {
        assert!(outline.iter().any(|line| line.starts_with(start)), "{start}: {outline:#?}");
    }
}

#[test]
fn a_simulation_loses_no_span_and_stays_the_same() {
    let sandbox = tallies(&TALLIES.replace(r#"["2", "#, r#"["6000", "#));
    let (output, bodies) = collect(&sandbox, &["run", "--seed", "1"], &[], 200);
    assert_eq!(outline(&bodies).iter().filter(|line| line.starts_with("near > test:tracing")).count(), 6000);
    assert_eq!(output, sandbox.envhost(&["run", "--seed", "1"]));
}

#[test]
fn the_standard_variables_turn_it_off() {
    let sandbox = tallies(TALLIES);
    for variable in
        [("OTEL_SDK_DISABLED", "true"), ("OTEL_TRACES_EXPORTER", "none"), ("OTEL_TRACES_SAMPLER", "always_off")]
    {
        let (output, bodies) = collect(&sandbox, &["run"], &[variable], 200);
        output.assert_success().assert_absent("warning");
        assert!(bodies.is_empty(), "{variable:?}");
    }
}

#[test]
fn a_collector_that_refuses_or_a_protocol_that_is_not_spoken_is_only_a_warning() {
    let sandbox = tallies(TALLIES);
    let (refused, _) = collect(&sandbox, &["run"], &[], 400);
    refused
        .assert_success()
        .assert_lines("near", &["count 2"])
        .assert_stderr("warning: 9 of 9 spans were not exported");
    let (unspoken, _) = collect(&sandbox, &["run"], &[("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc")], 200);
    unspoken.assert_success().assert_stderr("must be `http/protobuf`, not `grpc`");
}
