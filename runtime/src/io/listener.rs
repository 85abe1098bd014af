//! Stream sockets: connecting to an address, and listening at one.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use socket2::{Domain, Socket, Type};

use super::FileMask;

#[derive(Clone)]
pub(crate) enum Address {
    Unix(PathBuf),
    Internet(String, u16),
}

impl Address {
    /// Whether a name server may have to be asked for it.
    pub fn needs_lookup(&self) -> bool {
        matches!(self, Self::Internet(host, _) if host != "localhost" && host.parse::<IpAddr>().is_err())
    }

    /// Waits until the connection is made.
    pub fn connect(self) -> io::Result<OwnedFd> {
        match self {
            Self::Unix(path) => Ok(UnixStream::connect(path)?.into()),
            Self::Internet(host, port) => prompt(TcpStream::connect((host, port))?.into()),
        }
    }

    /// A socket that has this address.
    pub fn bind(&self, mask: FileMask) -> io::Result<OwnedFd> {
        match self {
            Self::Unix(path) => {
                let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
                mask.bind(&socket, path).map(|()| socket.into())
            }
            Self::Internet(host, port) => Ok(TcpListener::bind((&host[..], *port))?.into()),
        }
    }
}

/// The name of a socket in the file system, which is removed with this.
struct SocketFile {
    path: PathBuf,
    identity: Option<(u64, u64)>,
    /// The process that has made it. A forked child has only a copy of the socket.
    process: u32,
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    path.symlink_metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // The name may have been removed, and even be another server's by now.
        if self.process == std::process::id() && identity(&self.path) == self.identity {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}

pub(crate) struct Listener {
    file: Option<SocketFile>,
    socket: Socket,
}

impl Listener {
    /// Listens on what [`Address::bind`] has given for `address`.
    pub fn new(socket: OwnedFd, address: Address) -> io::Result<Self> {
        let file = match address {
            Address::Unix(path) => {
                Some(SocketFile { identity: identity(&path), path, process: std::process::id() })
            }
            Address::Internet(..) => None,
        };
        let socket = Socket::from(socket);
        // The system cuts this down to the longest queue that it allows.
        socket.listen(i32::MAX)?;
        socket.set_nonblocking(true)?;
        Ok(Self { file, socket })
    }

    /// A connection, or else the descriptor that is readable once there is one.
    pub fn accept(&self) -> Result<io::Result<OwnedFd>, RawFd> {
        match self.socket.accept() {
            Ok((socket, _)) if self.file.is_some() => Ok(Ok(socket.into())),
            Ok((socket, _)) => Ok(prompt(socket)),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::ConnectionAborted) =>
            {
                Err(self.socket.as_raw_fd())
            }
            Err(error) => Ok(Err(error)),
        }
    }
}

/// Output is buffered already, so the system is not to hold it back as well.
fn prompt(socket: Socket) -> io::Result<OwnedFd> {
    socket.set_tcp_nodelay(true).map(|()| socket.into())
}
