//! `madsim-peer bounce PAIRS ROUNDS`: pairs of hosts bounce 64 bytes over TCP, with 1 ms of latency.
//! `madsim-peer sleep HOSTS TIMES`: each host sleeps 100 ms that many times.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use madsim::net::{TcpListener, TcpStream};
use madsim::runtime::Runtime;
use madsim::time::sleep;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [work, count, rounds] = &args[..] else { return Err("usage: madsim-peer bounce|sleep COUNT ROUNDS".into()) };
    let (count, rounds): (u32, u32) = (count.parse()?, rounds.parse()?);
    let mut config = madsim::Config::default();
    config.net.send_latency = Duration::from_millis(1)..Duration::from_nanos(1_000_001);
    let runtime = Runtime::with_seed_and_config(0, config);
    let host = |number: u32| {
        let address = Ipv4Addr::from(0x0a00_0001 + number).into();
        (runtime.create_node().ip(address).build(), SocketAddr::new(address, 7000))
    };
    let start = |index: u32| {
        let (client, _) = host(2 * index);
        if work == "sleep" {
            return client.spawn(doze(rounds));
        }
        let (server, address) = host(2 * index + 1);
        server.spawn(pong(address));
        client.spawn(ping(address, rounds))
    };
    let tasks: Vec<_> = (0..count).map(start).collect();
    runtime.block_on(async {
        for task in tasks {
            task.await??;
        }
        Ok(())
    })
}

async fn doze(times: u32) -> std::io::Result<()> {
    for _ in 0..times {
        sleep(Duration::from_millis(100)).await;
    }
    Ok(())
}

async fn pong(address: SocketAddr) -> std::io::Result<()> {
    let listener = TcpListener::bind(address).await?;
    let (mut stream, _) = listener.accept().await?;
    let mut bytes = [0; 64];
    while stream.read_exact(&mut bytes).await.is_ok() {
        stream.write_all(&bytes).await?;
        stream.flush().await?;
    }
    Ok(())
}

async fn ping(address: SocketAddr, rounds: u32) -> std::io::Result<()> {
    // The server binds first.
    sleep(Duration::from_secs(1)).await;
    let mut stream = TcpStream::connect(address).await?;
    let mut bytes = [7; 64];
    for _ in 0..rounds {
        stream.write_all(&bytes).await?;
        stream.flush().await?;
        stream.read_exact(&mut bytes).await?;
    }
    Ok(())
}
