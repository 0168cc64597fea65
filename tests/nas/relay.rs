//! Stands between sshfs and the real SFTP server, sees each request, and can cut the connection.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

/// The kinds of request that tests tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    Create,
    Write,
    Read,
    Other,
}

/// What becomes of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Pass,
    /// The connection ends before the server sees the request.
    Lost,
    /// The server carries it out, and the connection ends in place of its answer.
    AnswerLost,
    /// The connection ends, and no other is accepted until [`Relay::resume`].
    Outage,
}

type Rule = Box<dyn FnMut(Request) -> Fate + Send>;

#[derive(Default)]
struct Shared {
    rule: Option<Rule>,
    is_down: bool,
    sockets: Vec<UnixStream>,
    /// The id of the request whose answer ends the connection.
    doomed: Option<[u8; 4]>,
    cuts: usize,
}

impl Shared {
    fn cut(&mut self) {
        for socket in self.sockets.drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
        self.doomed = None;
        self.cuts += 1;
    }
}

pub struct Relay {
    shared: Arc<Mutex<Shared>>,
    folder: tempfile::TempDir,
}

impl Relay {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let set_mode = |path: &Path| {
            std::fs::set_permissions(path, PermissionsExt::from_mode(0o700)).unwrap();
        };
        set_mode(folder.path());
        let listen = |name| UnixListener::bind(folder.path().join(name)).unwrap();
        let (clients, servers) = (listen("client"), listen("server"));
        // The script starts the server. A child of this process would first have to close its
        // copies of the files that tests have open on sshfs, and sshfs is waiting for that child.
        let script = format!(
            "cd {}
            socat -t0 -b65536 UNIX-CONNECT:server EXEC:/usr/lib/openssh/sftp-server >/dev/null &
            exec socat -t0 -b65536 - UNIX-CONNECT:client",
            folder.path().display()
        );
        std::fs::write(folder.path().join("connect"), script).unwrap();
        let shared = Arc::<Mutex<Shared>>::default();
        let weak = Arc::downgrade(&shared);
        std::thread::spawn(move || accept(&clients, &servers, &weak));
        Self { shared, folder }
    }

    /// A shell script for sshfs to run in place of ssh.
    pub fn script(&self) -> PathBuf {
        self.folder.path().join("connect")
    }

    /// Lets `rule` decide on every request from now on.
    pub fn decide(&self, rule: impl FnMut(Request) -> Fate + Send + 'static) {
        self.shared.lock().unwrap().rule = Some(Box::new(rule));
    }

    /// Gives `fate` to the `n`th request from now on, counted from 0, of those that `counts` picks.
    pub fn at(&self, n: usize, counts: fn(Request) -> bool, fate: Fate) {
        let mut seen = 0..;
        self.decide(
            move |request| match counts(request) && seen.next() == Some(n) {
                true => fate,
                false => Fate::Pass,
            },
        );
    }

    /// Ends the connection. sshfs can make a new one at once.
    pub fn cut(&self) {
        self.shared.lock().unwrap().cut();
    }

    /// Ends the connection, and accepts no other.
    pub fn go_down(&self) {
        let mut shared = self.shared.lock().unwrap();
        shared.is_down = true;
        shared.cut();
    }

    /// Passes everything again. Says how often the connection was cut since the last call.
    pub fn resume(&self) -> usize {
        let mut shared = self.shared.lock().unwrap();
        (shared.rule, shared.is_down, shared.doomed) = (None, false, None);
        std::mem::take(&mut shared.cuts)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.go_down();
    }
}

fn accept(clients: &UnixListener, servers: &UnixListener, shared: &Weak<Mutex<Shared>>) {
    while let (Ok((client, _)), Ok((server, _))) = (clients.accept(), servers.accept())
        && let Some(shared) = shared.upgrade()
    {
        let mut state = shared.lock().unwrap();
        if state.is_down {
            continue;
        }
        let copy = || [&client, &server].map(|socket| socket.try_clone().unwrap());
        state.sockets.extend(copy());
        for (pump, [from, to]) in [
            (pass_requests as Pump, copy()),
            (pass_answers as Pump, [server, client]),
        ] {
            let shared = Arc::clone(&shared);
            std::thread::spawn(move || {
                let _ = pump(&from, &to, &shared);
                // Either side may hang up by itself, and the other must then notice.
                let _ = [from, to].map(|socket| socket.shutdown(Shutdown::Both));
            });
        }
    }
}

/// Copies packets in one direction until the connection ends.
type Pump = fn(&UnixStream, &UnixStream, &Mutex<Shared>) -> io::Result<()>;

fn pass_requests(from: &UnixStream, mut to: &UnixStream, shared: &Mutex<Shared>) -> io::Result<()> {
    loop {
        let packet = Packet::read(from)?;
        let mut state = shared.lock().unwrap();
        let rule = state.rule.as_mut();
        match rule.map_or(Fate::Pass, |rule| rule(packet.request())) {
            Fate::Pass => {}
            Fate::AnswerLost => state.doomed = Some(packet.id()),
            fate @ (Fate::Lost | Fate::Outage) => {
                state.is_down = fate == Fate::Outage;
                state.cut();
                return Ok(());
            }
        }
        drop(state);
        to.write_all(&packet.0)?;
    }
}

fn pass_answers(from: &UnixStream, mut to: &UnixStream, shared: &Mutex<Shared>) -> io::Result<()> {
    loop {
        let packet = Packet::read(from)?;
        let mut state = shared.lock().unwrap();
        if state.doomed == Some(packet.id()) {
            state.cut();
            return Ok(());
        }
        drop(state);
        to.write_all(&packet.0)?;
    }
}

/// A message of SFTP version 3: a length, a type, an id, and the arguments.
struct Packet(Vec<u8>);

impl Packet {
    fn read(mut from: &UnixStream) -> io::Result<Self> {
        let mut packet = Self(vec![0; 4]);
        from.read_exact(&mut packet.0)?;
        let length = packet.number_at(0);
        // The real server also hangs up on a length that is out of bounds.
        if !(5..=256 << 10).contains(&length) {
            return Err(io::ErrorKind::InvalidData.into());
        }
        packet.0.resize(4 + length, 0);
        from.read_exact(&mut packet.0[4..])?;
        Ok(packet)
    }

    fn number_at(&self, at: usize) -> usize {
        u32::from_be_bytes(self.0[at..][..4].try_into().unwrap()) as usize
    }

    fn id(&self) -> [u8; 4] {
        self.0[5..9].try_into().unwrap()
    }

    fn request(&self) -> Request {
        const OPEN: u8 = 3;
        const READ: u8 = 5;
        const WRITE: u8 = 6;
        const CREATE_FLAG: usize = 8;
        match self.0[4] {
            // The flags follow the path, which is a length and that many bytes.
            OPEN if self.number_at(13 + self.number_at(9)) & CREATE_FLAG != 0 => Request::Create,
            READ => Request::Read,
            WRITE => Request::Write,
            _ => Request::Other,
        }
    }
}
