//! Stream sockets: connecting to an address, and listening at one.

use std::io;
use std::net::{TcpListener, TcpStream};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;

pub(crate) enum Address {
    Unix(PathBuf),
    Internet(String, u16),
}

impl Address {
    /// Waits until the connection is made.
    pub fn connect(self) -> io::Result<OwnedFd> {
        match self {
            Self::Unix(path) => Ok(UnixStream::connect(path)?.into()),
            Self::Internet(host, port) => prompt(TcpStream::connect((host, port))?),
        }
    }
}

pub(crate) enum Listener {
    /// With the path to remove when it is closed.
    Unix(UnixListener, PathBuf),
    Internet(TcpListener),
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            // The program may have removed it already.
            let _ = std::fs::remove_file(path);
        }
    }
}

impl Listener {
    pub fn bind(address: Address) -> io::Result<Self> {
        let listener = match address {
            Address::Unix(path) => Self::Unix(UnixListener::bind(&path)?, path),
            Address::Internet(host, port) => Self::Internet(TcpListener::bind((host, port))?),
        };
        match &listener {
            Self::Unix(socket, _) => socket.set_nonblocking(true)?,
            Self::Internet(socket) => socket.set_nonblocking(true)?,
        }
        Ok(listener)
    }

    /// A connection, or else the descriptor that is readable once there is one.
    pub fn accept(&self) -> Result<io::Result<OwnedFd>, RawFd> {
        let (accepted, fd) = match self {
            Self::Unix(socket, _) => {
                (socket.accept().map(|(stream, _)| stream.into()), socket.as_raw_fd())
            }
            Self::Internet(socket) => {
                (socket.accept().and_then(|(stream, _)| prompt(stream)), socket.as_raw_fd())
            }
        };
        match accepted {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Err(fd),
            accepted => Ok(accepted),
        }
    }
}

/// Output is buffered already, so the system is not to hold it back as well.
fn prompt(stream: TcpStream) -> io::Result<OwnedFd> {
    stream.set_nodelay(true).map(|()| stream.into())
}
