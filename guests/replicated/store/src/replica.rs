//! Primary and backups, with fail-over.
//!
//! A replica that gets a request and is not the primary claims a new epoch. Once a majority has granted it, the
//! replica takes the newest snapshot among them and is the primary. Those that granted it are its backups, and
//! the others stand by. It answers a request only when its backups have the resulting snapshot on disk. Any two
//! majorities meet, so the next primary starts from that snapshot or a later one. This is Paxos on a single value.
//! Replicas keep no timers: the client's retries drive everything.

use std::collections::BTreeSet;
use std::io;
use std::net::SocketAddr;

use replicated_protocol::{Message, Request, Snapshot, Socket, Version};

use crate::Bug;
use crate::journal::{Journal, Record};

enum Role {
    Backup,
    Candidate { newest: Snapshot },
    Primary { backups: BTreeSet<SocketAddr> },
}

/// A request that waits for a majority: of grants for a candidate, and of copies for a primary.
struct Pending {
    client: SocketAddr,
    request: Request,
    agreed: BTreeSet<SocketAddr>,
}

pub struct Replica<'a> {
    index: usize,
    /// The other replicas.
    peers: Vec<SocketAddr>,
    socket: &'a Socket,
    journal: Journal,
    role: Role,
    pending: Option<Pending>,
    bug: Option<Bug>,
}

impl<'a> Replica<'a> {
    pub fn new(index: usize, peers: Vec<SocketAddr>, socket: &'a Socket, journal: Journal, bug: Option<Bug>) -> Self {
        Replica { index, peers, socket, journal, role: Role::Backup, pending: None, bug }
    }

    pub fn handle(&mut self, from: SocketAddr, message: Message) -> io::Result<()> {
        let Record { promised, snapshot } = self.journal.latest();
        match message {
            Message::Request(request) => match (&self.role, &self.pending) {
                (Role::Primary { .. }, None) if self.bug == Some(Bug::StaleLeader) && request.amount == 0 => {
                    self.reply(from, request);
                }
                (Role::Primary { backups }, None) => self.serve(from, request, snapshot, backups.clone())?,
                // A primary whose last request is still pending may have lost a backup, so it too starts an epoch.
                _ => self.claim(from, request)?,
            },

            Message::Claim { epoch } | Message::Copy(Snapshot { version: Version { epoch, .. }, .. })
                if epoch < promised =>
            {
                self.socket.send(from, Message::Refuse { epoch: promised });
            }
            Message::Claim { epoch } => {
                self.follow(epoch, snapshot)?;
                self.socket.send(from, Message::Grant { epoch, snapshot });
            }
            Message::Copy(copy) if copy.version >= snapshot.version => {
                self.follow(copy.version.epoch, copy)?;
                self.socket.send(from, Message::Kept(copy.version));
            }
            Message::Refuse { epoch } if epoch > promised => self.follow(epoch, snapshot)?,

            Message::Grant { epoch, snapshot } if epoch == promised => self.count_grant(from, snapshot)?,
            Message::Kept(version) if version == snapshot.version => self.count_copy(from),
            // The rest was overtaken on its way here.
            _ => {}
        }
        Ok(())
    }

    fn follow(&mut self, epoch: u64, snapshot: Snapshot) -> io::Result<()> {
        (self.role, self.pending) = (Role::Backup, None);
        self.journal.save(Record { promised: epoch, snapshot })
    }

    fn claim(&mut self, client: SocketAddr, request: Request) -> io::Result<()> {
        let Record { promised, snapshot } = self.journal.latest();
        // Epochs are dealt out in turn, so no two replicas claim the same one.
        let replicas = self.peers.len() as u64 + 1;
        let epoch = (promised / replicas + 1) * replicas + self.index as u64;
        self.journal.save(Record { promised: epoch, snapshot })?;
        self.role = Role::Candidate { newest: snapshot };
        self.pending = Some(Pending { client, request, agreed: BTreeSet::new() });
        self.peers.iter().for_each(|&peer| self.socket.send(peer, Message::Claim { epoch }));
        Ok(())
    }

    fn count_grant(&mut self, from: SocketAddr, theirs: Snapshot) -> io::Result<()> {
        let Role::Candidate { newest } = &mut self.role else { return Ok(()) };
        if theirs.version > newest.version {
            *newest = theirs;
        }
        let mut snapshot = *newest;
        let Some(Pending { client, request, agreed }) = self.majority_with(from) else { return Ok(()) };
        if self.bug == Some(Bug::RetryAppliesTwice) {
            snapshot.last_write = 0;
        }
        self.serve(client, request, snapshot, agreed)?;
        println!("primary of epoch {}", self.journal.latest().promised);
        Ok(())
    }

    /// Even a read takes a step, because only a majority's answer shows that no later primary exists.
    fn serve(
        &mut self,
        client: SocketAddr,
        request: Request,
        mut snapshot: Snapshot,
        backups: BTreeSet<SocketAddr>,
    ) -> io::Result<()> {
        if request.amount > 0 && request.id > snapshot.last_write {
            snapshot.counters[request.key] += request.amount;
            snapshot.last_write = request.id;
        }
        let epoch = self.journal.latest().promised;
        snapshot.version = Version { epoch, step: snapshot.version.step + 1 };
        self.journal.save(Record { promised: epoch, snapshot })?;
        backups.iter().for_each(|&backup| self.socket.send(backup, Message::Copy(snapshot)));
        self.role = Role::Primary { backups };
        self.pending = Some(Pending { client, request, agreed: BTreeSet::new() });
        Ok(())
    }

    fn count_copy(&mut self, from: SocketAddr) {
        if matches!(self.role, Role::Primary { .. })
            && let Some(Pending { client, request, .. }) = self.majority_with(from)
        {
            self.reply(client, request);
        }
    }

    fn reply(&self, client: SocketAddr, request: Request) {
        let value = self.journal.latest().snapshot.counters[request.key];
        self.socket.send(client, Message::Reply { id: request.id, value });
    }

    /// Counts `peer`, and hands over the pending request once it has a majority, with this replica as one of it.
    fn majority_with(&mut self, peer: SocketAddr) -> Option<Pending> {
        self.pending.as_mut()?.agreed.insert(peer);
        self.pending.take_if(|pending| 2 * (pending.agreed.len() + 1) > self.peers.len() + 1)
    }
}
