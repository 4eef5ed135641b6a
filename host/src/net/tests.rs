//! The virtual network under the simulation's executor, where times are exact.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures::FutureExt;
use futures::future::join;
use rand::RngExt;

use super::{Error, Listener, Network, Stream, Transport, Tuning};
use crate::manifest::description::{Description, Settings};
use crate::runtime::handle::Runtime;
use crate::runtime::limits::Limit;
use crate::runtime::world::{Member, World};
use crate::sim::executor::Executor;
use crate::trace::Events;

const SERVER: &str = "10.0.0.1:7000";
const TIMEOUT: Duration = Duration::from_secs(120);

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn at(address: &str) -> SocketAddr {
    address.parse().unwrap()
}

struct Lab {
    runtime: Runtime,
    network: Arc<Network>,
    server: Arc<Member>,
    client: Arc<Member>,
}

/// Runs `test` to its end, then checks that it left nothing behind.
fn simulate(seed: u64, test: impl AsyncFnOnce(&Lab)) {
    let executor = Executor::new(seed, Duration::ZERO);
    let runtime = Runtime::Simulated(executor.clone());
    let hosts: Vec<Arc<str>> = vec!["server".into(), "client".into()];
    let events = Events::new(runtime.clone(), Vec::new());
    let world = World::new(runtime.clone(), events, Arc::new(Description::default()), hosts.clone());
    let member = |host: usize| Member::new(world.clone(), hosts[host].clone(), Vec::new(), Settings::default(), false);
    let lab = Lab { runtime, network: Network::of(&world), server: member(0), client: member(1) };

    // The test borrows the lab, so it is polled here, and only when a task that stands for it is woken.
    let (sender, wakers) = std::sync::mpsc::channel();
    let _stand_in =
        executor.spawn(poll_fn(move |cx| sender.send(cx.waker().clone()).map_or(Poll::Ready(()), |()| Poll::Pending)));
    let mut test = Box::pin(test(&lab));
    while !wakers.try_recv().is_ok_and(|waker| test.as_mut().poll(&mut Context::from_waker(&waker)).is_ready()) {
        assert!(executor.step() || executor.advance(Duration::MAX), "deadlock with seed {seed}");
    }
    drop(test);
    while executor.step() || executor.advance(Duration::MAX) {}

    let state = lab.network.state.lock();
    assert!(state.connections.is_empty() && state.backlogs.is_empty() && state.mailboxes.is_empty());
    for member in [&lab.server, &lab.client] {
        let whole = member.budget.limits.get(Limit::SocketBuffers);
        assert!(member.budget.charge(Limit::SocketBuffers, whole).is_ok(), "{} is still charged", member.name);
    }
}

impl Lab {
    fn listen(&self, tuning: Tuning) -> Arc<dyn Listener> {
        self.network.bind_tcp(&self.server, at("0.0.0.0:7000")).unwrap().listen(&tuning).unwrap()
    }

    async fn connect(&self, to: &str) -> Result<Arc<dyn Stream>, Error> {
        let stream = self.network.bind_tcp(&self.client, at("0.0.0.0:0"))?.connect(at(to), &Tuning::DEFAULT)?;
        poll_fn(|cx| stream.poll_connected(cx)).await.map(|()| stream)
    }

    /// The client's end, then the server's.
    async fn pair(&self) -> (Arc<dyn Stream>, Arc<dyn Stream>) {
        let listener = self.listen(Tuning::DEFAULT);
        (self.connect(SERVER).await.unwrap(), listener.accept().unwrap().unwrap())
    }

    fn cut(&self, from: &str, to: &str, one_way: bool) -> impl Sized + use<> {
        self.network.partition(&[vec![from.into()], vec![to.into()]], one_way)
    }
}

async fn read(stream: &Arc<dyn Stream>, most: usize) -> Result<Option<Vec<u8>>, Error> {
    poll_fn(|cx| stream.poll_readable(cx)).await;
    Ok(stream.read(most)?.map(Vec::from))
}

async fn write(stream: &Arc<dyn Stream>, mut bytes: &[u8]) -> Result<(), Error> {
    while !bytes.is_empty() {
        let room = poll_fn(|cx| stream.poll_room(cx)).await?;
        stream.write(bytes.split_off(..room.min(bytes.len())).unwrap().to_vec().into())?;
    }
    Ok(())
}

#[test]
fn a_connection_takes_a_round_trip_and_data_one_way() {
    simulate(0, async |lab| {
        let (client, server) = lab.pair().await;
        assert_eq!(lab.runtime.now(), ms(2));
        assert_eq!((server.remote_address(), client.peer()), (at("10.0.0.2:32768"), "server:7000".to_owned()));
        write(&client, b"ping").await.unwrap();
        assert_eq!(server.read(9), Ok(Some(bytes::Bytes::new())));
        assert_eq!((read(&server, 9).await, lab.runtime.now()), (Ok(Some(b"ping".into())), ms(3)));
    });
}

#[test]
fn each_host_has_its_own_ports_and_localhost() {
    simulate(0, async |lab| {
        let _listener = lab.listen(Tuning::DEFAULT);
        assert_eq!(lab.connect("127.0.0.1:7000").await.err(), Some(Error::Refused));
        assert_eq!(lab.connect("10.0.0.3:7000").await.err(), Some(Error::Unreachable));
        assert!(lab.network.bind_tcp(&lab.client, at("0.0.0.0:7000")).is_ok());
        assert!(lab.network.bind_tcp(&lab.server, at("[::]:7000")).is_ok());
        assert_eq!(lab.network.bind_tcp(&lab.server, at(SERVER)).err(), Some(Error::AddressInUse));
        assert_eq!(lab.network.bind_tcp(&lab.client, at(SERVER)).err(), Some(Error::NotBindable));
    });
}

#[test]
fn a_full_backlog_delays_a_client_until_there_is_room_or_it_gives_up() {
    simulate(0, async |lab| {
        let listener = lab.listen(Tuning { backlog: 1, ..Tuning::DEFAULT });
        let _waiting = [lab.connect(SERVER).await.unwrap(), lab.connect(SERVER).await.unwrap()];
        assert_eq!(lab.connect(SERVER).await.err(), Some(Error::TimedOut));
        let (late, _) = join(lab.connect(SERVER), lab.runtime.sleep(ms(500)).map(|()| listener.accept())).await;
        let late = late.unwrap();
        drop(listener);
        assert_eq!(read(&late, 1).await, Err(Error::Reset));
    });
}

#[test]
fn a_reader_that_stops_blocks_the_writer() {
    simulate(0, async |lab| {
        let (client, server) = lab.pair().await;
        write(&client, &vec![7; 2 * Tuning::DEFAULT.send_buffer]).await.unwrap();
        assert_eq!(lab.runtime.timeout(2 * TIMEOUT, write(&client, b"x")).await, None);
        read(&server, 10).await.unwrap();
        assert_eq!(client.poll_room(&mut Context::from_waker(Waker::noop())), Poll::Ready(Ok(10)));
    });
}

#[test]
fn a_writer_cannot_go_on_for_ever_when_nobody_will_read() {
    let endless = vec![0; 4 * Tuning::DEFAULT.send_buffer];
    simulate(0, async |lab| {
        let (client, server) = lab.pair().await;
        drop(server);
        assert_eq!(write(&client, &endless).await, Err(Error::Broken));

        let (client, server) = lab.pair().await;
        lab.network.crash("server");
        assert_eq!(write(&client, &endless).await, Err(Error::Reset));
        drop(server);

        let (client, server) = lab.pair().await;
        server.shut_reading();
        assert_eq!(lab.runtime.timeout(TIMEOUT, write(&client, &endless)).await, None);
        assert_eq!(read(&server, 1).await, Ok(None));
        drop(server);
        assert_eq!(write(&client, &endless).await, Err(Error::Reset));
    });
}

#[test]
fn closing_with_unread_data_resets_and_closing_without_ends_the_stream() {
    for (wait, first) in [(ms(1), Err(Error::Reset)), (ms(0), Ok(None))] {
        simulate(0, async |lab| {
            let (client, server) = lab.pair().await;
            write(&client, b"unread").await.unwrap();
            lab.runtime.sleep(wait).await;
            drop(server);
            assert_eq!(read(&client, 1).await, first);
            lab.runtime.sleep(ms(5)).await;
            assert!(matches!(write(&client, b"x").await, Err(Error::Reset | Error::Broken)));
        });
    }
}

#[test]
fn a_partition_just_short_of_the_timeout_only_delays() {
    simulate(0, async |lab| {
        let (client, server) = lab.pair().await;
        let overlapping = [lab.cut("client", "server", false), lab.cut("server", "client", false)];
        write(&client, b"held").await.unwrap();
        drop(client);
        for partition in overlapping {
            assert_eq!(lab.runtime.timeout(TIMEOUT / 2 - ms(1), read(&server, 9)).await, None);
            drop(partition);
        }
        assert_eq!((read(&server, 9).await, read(&server, 9).await), (Ok(Some(b"held".into())), Ok(None)));
    });
}

#[test]
fn data_that_arrives_but_is_never_acknowledged_times_out() {
    simulate(0, async |lab| {
        let (client, server) = lab.pair().await;
        let _partition = lab.cut("server", "client", true);
        write(&client, b"heard").await.unwrap();
        assert_eq!(read(&server, 9).await, Ok(Some(b"heard".into())));
        assert_eq!((read(&client, 9).await, lab.runtime.now()), (Err(Error::TimedOut), ms(2) + TIMEOUT));
        assert_eq!(read(&server, 9).await, Err(Error::Reset));
    });
}

#[test]
fn a_partition_that_never_heals_ends_both_sides_and_new_attempts() {
    simulate(0, async |lab| {
        let (client, server) = lab.pair().await;
        let _partition = lab.cut("client", "server", false);
        write(&client, b"lost").await.unwrap();
        assert_eq!(lab.connect(SERVER).await.err(), Some(Error::TimedOut));
        assert_eq!((read(&client, 9).await, read(&server, 9).await), (Err(Error::TimedOut), Err(Error::TimedOut)));
    });
}

#[test]
fn a_crash_resets_peers_and_frees_ports_whose_handles_live_on() {
    simulate(0, async |lab| {
        let old = lab.listen(Tuning::DEFAULT);
        let client = lab.connect(SERVER).await.unwrap();
        let _server = old.accept().unwrap();
        lab.network.crash("server");
        assert_eq!(read(&client, 1).await, Err(Error::Reset));
        let _new = lab.listen(Tuning::DEFAULT);
        drop(old);
        assert!(lab.connect(SERVER).await.is_ok());
    });
}

#[test]
fn tcp_shows_no_gap_and_no_reordering_under_loss_jitter_and_partitions() {
    for seed in 0..20 {
        simulate(seed, async |lab| {
            let _bad = (lab.network.set_loss(0.3), lab.network.set_latency(ms(0), ms(50)));
            let (client, server) = lab.pair().await;
            let mut random = lab.runtime.random("test");
            let chunks: Vec<Vec<u8>> = (0..60).map(|index| vec![index; random.random_range(1..30_000)]).collect();
            let writer = async {
                let mut partition = None;
                for chunk in &chunks {
                    write(&client, chunk).await.unwrap();
                    if random.random_bool(0.2) {
                        partition = Some(lab.cut("client", "server", random.random()));
                    }
                    lab.runtime.sleep(ms(random.random_range(0..300))).await;
                    drop(partition.take());
                }
                client.shut_writing();
            };
            let reader = async {
                let mut received = Vec::new();
                while let Some(bytes) = read(&server, 9_000).await.unwrap() {
                    received.extend(bytes);
                }
                received
            };
            assert!(join(writer, reader).await.1 == chunks.concat(), "seed {seed}");
        });
    }
}

#[test]
fn any_order_of_operations_and_faults_leaves_nothing_behind() {
    for seed in 0..100 {
        simulate(seed, async |lab| {
            let mut random = lab.runtime.random("test");
            let (mut listener, mut streams, mut partition) = (None, Vec::<Arc<dyn Stream>>::new(), None);
            let _loss = lab.network.set_loss(0.1);
            for _ in 0..150 {
                let chosen = random.random_range(0..streams.len().max(1));
                let idle = &mut Context::from_waker(Waker::noop());
                let open = streams.get(chosen).filter(|stream| stream.poll_connected(idle) == Poll::Ready(Ok(())));
                match (random.random_range(0..14), open) {
                    (0, _) if listener.take().is_none() => {
                        listener = Some(lab.listen(Tuning { backlog: 2, ..Tuning::DEFAULT }))
                    }
                    (1 | 2, _) => {
                        let port = lab.network.bind_tcp(&lab.client, at("0.0.0.0:0")).unwrap();
                        streams.push(port.connect(at(SERVER), &Tuning::DEFAULT).unwrap());
                    }
                    (3 | 4, _) => streams.extend(listener.as_ref().and_then(|it| it.accept().ok().flatten())),
                    (5 | 6, Some(stream)) => drop(stream.write(vec![1; 100].into())),
                    (7, Some(stream)) => drop(stream.read(70)),
                    (8, Some(stream)) if random.random() => stream.shut_reading(),
                    (8, Some(stream)) => stream.shut_writing(),
                    (9, _) if !streams.is_empty() => drop(streams.remove(chosen)),
                    (10, _) if partition.take().is_none() => {
                        partition = Some(lab.cut("server", "client", random.random()))
                    }
                    (11, _) if random.random_bool(0.2) => lab.network.crash(["server", "client"][chosen % 2]),
                    _ => lab.runtime.sleep([ms(1), ms(1), ms(300), TIMEOUT][random.random_range(0..4)]).await,
                }
            }
        });
    }
}

#[test]
fn udp_loses_repeats_and_reorders_only_on_a_bad_link() {
    simulate(0, async |lab| {
        let sender = lab.network.bind_udp(&lab.client, at("0.0.0.0:0")).unwrap();
        let exchange = async || {
            (0..200).for_each(|number| sender.send(vec![number], at(SERVER)).unwrap());
            // The receiver binds while they are on their way.
            let receiver = lab.network.bind_udp(&lab.server, at(SERVER)).unwrap();
            lab.runtime.sleep(ms(100)).await;
            std::iter::from_fn(|| receiver.receive().unwrap()).map(|datagram| datagram.data[0]).collect::<Vec<_>>()
        };
        assert_eq!(exchange().await, Vec::from_iter(0..200));
        let _bad = (lab.network.set_loss(0.3), lab.network.set_latency(ms(1), ms(50)));
        let mut received = exchange().await;
        assert!(!received.is_sorted());
        received.sort();
        let with_repeats = received.len();
        received.dedup();
        assert!(received.len() < with_repeats && (110..170).contains(&received.len()));
    });
}
