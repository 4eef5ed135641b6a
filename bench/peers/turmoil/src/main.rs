//! `turmoil-peer PAIRS ROUNDS`: pairs of hosts bounce 64 bytes over TCP, with 1 ms of latency.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use turmoil::net::{TcpListener, TcpStream};

fn main() -> turmoil::Result {
    let numbers: Vec<u32> = std::env::args().skip(1).map(|number| number.parse()).collect::<Result<_, _>>()?;
    let [pairs, rounds] = numbers[..] else { return Err("usage: turmoil-peer PAIRS ROUNDS".into()) };
    let latency = Duration::from_millis(1);
    let mut builder = turmoil::Builder::new();
    let mut simulation = builder.min_message_latency(latency).max_message_latency(latency).simulation_duration(Duration::MAX).build();
    for pair in 0..pairs {
        simulation.host(format!("pong-{pair}"), || async {
            let (mut stream, _) = TcpListener::bind("0.0.0.0:7000").await?.accept().await?;
            let mut bytes = [0; 64];
            while stream.read_exact(&mut bytes).await.is_ok() {
                stream.write_all(&bytes).await?;
            }
            Ok(())
        });
        simulation.client(format!("ping-{pair}"), async move {
            let mut stream = TcpStream::connect((format!("pong-{pair}"), 7000)).await?;
            let mut bytes = [7; 64];
            for _ in 0..rounds {
                stream.write_all(&bytes).await?;
                stream.read_exact(&mut bytes).await?;
            }
            Ok(())
        });
    }
    simulation.run()
}
