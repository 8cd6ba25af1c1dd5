//! A TCP proxy on loopback that counts bytes, and can cut or silence its connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64};
use std::sync::{Arc, Mutex};
use std::thread;

/// What happens to a connection once its client has sent so many bytes.
#[derive(Clone, Copy)]
pub enum Mischief {
    None,
    Cut(u64),
    /// The sockets stay open, and nothing passes in either direction.
    Silence(u64),
}

struct Shared {
    target: AtomicU16,
    up: AtomicU64,
    down: AtomicU64,
    struck: AtomicU64,
    stopped: AtomicBool,
    /// For the next connections in turn; the last stays.
    plan: Mutex<Vec<Mischief>>,
    sockets: Mutex<Vec<TcpStream>>,
}

pub struct Proxy {
    pub port: u16,
    shared: Arc<Shared>,
}

impl Proxy {
    pub fn to(port: u16) -> Proxy {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (up, down, struck, stopped, sockets) = Default::default();
        let plan = Mutex::new(vec![Mischief::None]);
        let shared = Arc::new(Shared {
            target: port.into(),
            up,
            down,
            struck,
            stopped,
            plan,
            sockets,
        });
        let proxy = Proxy {
            port: listener.local_addr().unwrap().port(),
            shared: shared.clone(),
        };
        thread::spawn(move || {
            for client in listener
                .incoming()
                .flatten()
                .take_while(|_| !shared.stopped.load(SeqCst))
            {
                if let Ok(server) = TcpStream::connect(("127.0.0.1", shared.target.load(SeqCst))) {
                    join(&shared, client, server);
                }
            }
        });
        proxy
    }

    /// Sends later connections to another port, as when a daemon has restarted.
    pub fn retarget(&self, port: u16) {
        self.shared.target.store(port, SeqCst);
    }

    pub fn plan(&self, plan: &[Mischief]) {
        *self.shared.plan.lock().unwrap() = plan.to_vec();
    }

    /// REMOTE, and the option that logs in as `user`.
    pub fn remote(&self, user: &str) -> String {
        format!("127.0.0.1:{} --password-file {user}.pw", self.port)
    }

    /// Bytes in both directions since the last call.
    pub fn take_traffic(&self) -> u64 {
        self.shared.up.swap(0, SeqCst) + self.shared.down.swap(0, SeqCst)
    }

    /// How many connections have met their mischief.
    pub fn struck(&self) -> u64 {
        self.shared.struck.load(SeqCst)
    }

    /// Closes the connections so far, the silenced ones too.
    pub fn hang_up(&self) {
        self.shared
            .sockets
            .lock()
            .unwrap()
            .drain(..)
            .for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.stopped.store(true, SeqCst);
        self.hang_up();
        TcpStream::connect(("127.0.0.1", self.port)).ok();
    }
}

fn join(shared: &Arc<Shared>, client: TcpStream, server: TcpStream) {
    let mut plan = shared.plan.lock().unwrap();
    let mischief = if plan.len() > 1 {
        plan.remove(0)
    } else {
        plan[0]
    };
    let (silent, copy) = (Arc::new(AtomicBool::new(false)), |socket: &TcpStream| {
        socket.try_clone().unwrap()
    });
    [&client, &server]
        .iter()
        .for_each(|socket| socket.set_nodelay(true).unwrap_or(()));
    shared
        .sockets
        .lock()
        .unwrap()
        .extend([copy(&client), copy(&server)]);
    for (from, to, up) in [
        (copy(&client), copy(&server), true),
        (server, client, false),
    ] {
        let (shared, silent) = (shared.clone(), silent.clone());
        thread::spawn(move || pump(&shared, from, to, up.then_some(mischief), &silent));
    }
}

/// The direction from the client has the mischief.
fn pump(
    shared: &Shared,
    mut from: TcpStream,
    mut to: TcpStream,
    mischief: Option<Mischief>,
    silent: &AtomicBool,
) {
    let mut left = if let Some(Mischief::Cut(at) | Mischief::Silence(at)) = mischief {
        at
    } else {
        u64::MAX
    };
    let mut buffer = vec![0; 64 << 10];
    while let Ok(read @ 1..) = from.read(&mut buffer) {
        let passed = left.min(read as u64);
        (if mischief.is_some() {
            &shared.up
        } else {
            &shared.down
        })
        .fetch_add(passed, SeqCst);
        if silent.load(SeqCst) || to.write_all(&buffer[..passed as usize]).is_err() {
            break;
        }
        left -= passed;
        if left == 0 {
            silent.store(matches!(mischief, Some(Mischief::Silence(_))), SeqCst);
            shared.struck.fetch_add(1, SeqCst);
            break;
        }
    }
    if !silent.load(SeqCst) {
        to.shutdown(Shutdown::Both).ok();
        // A peer that is still writing must not block on a socket that nobody reads.
        from.shutdown(Shutdown::Write).ok();
        std::io::copy(&mut from, &mut std::io::sink()).ok();
    }
}
