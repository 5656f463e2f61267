//! A command that talks with its client before it replies. Nobody else is served meanwhile.
//!
//! What it says passes neither the output buffer nor the reply gate. What the client sent along with the
//! command stays in the client's own input, and is not heard.

use std::io::{self, ErrorKind};

use crate::client::Input;
use crate::command::{Args, Context};
use crate::protocol::{Argv, Parsed, RequestLimits};

/// The most bytes that a request may take.
const MAX_REQUEST: usize = 1 << 20;

/// The running command's line to its client. Every wait ends with an error once the server is asked to stop.
pub struct Dialogue {
    input: Input,
}

impl Dialogue {
    /// There is none for a nested command, or while the client is owed replies, which would be overtaken.
    pub fn open(cx: &Context<'_>) -> Option<Self> {
        (cx.can_block() && cx.reply.unsent().is_empty()).then(|| Self { input: Input::default() })
    }

    /// Waits until the connection has taken these bytes. If it does not, it is closed.
    pub fn send(&mut self, cx: &mut Context<'_>, resp: &[u8]) -> io::Result<()> {
        cx.host.write_all(cx.server, cx.client.id, resp).inspect_err(|_| cx.client.close_now())?;
        cx.client.traffic.bytes_out += resp.len() as u64;
        cx.server.stats.count_output(resp.len() as u64, cx.client.class);
        Ok(())
    }

    /// Waits for the client's next request. One that is malformed, inline or too long is `InvalidData`.
    pub fn receive(&mut self, cx: &mut Context<'_>) -> io::Result<Argv> {
        loop {
            if let Some(request) = self.take_request()? {
                return Ok(request);
            }
            let count = cx.host.read_some(cx.server, cx.client.id, &mut self.input)? as u64;
            cx.client.traffic.bytes_in += count;
            cx.server.stats.count_input(count, cx.client.class);
        }
    }

    /// Whether the client has hung up, or the server has been asked to stop. It does not wait.
    pub fn is_over(&self, cx: &mut Context<'_>) -> bool {
        cx.host.must_give_up(cx.server, cx.client.id)
    }

    fn take_request(&mut self) -> io::Result<Option<Argv>> {
        let ((bytes, parser), mut spans) = (self.input.pending(), Vec::new());
        let limits = RequestLimits { max_bulk: MAX_REQUEST, anonymous: false };
        match bytes.first() {
            None => return Ok(None),
            Some(b'*') => {}
            Some(_) => return Err(ErrorKind::InvalidData.into()),
        }
        match parser.parse(bytes, 0, limits, &mut spans) {
            Ok(Parsed::Command(end)) if end <= MAX_REQUEST => {
                let request = Args::new(bytes, &spans).collect();
                self.input.consume(end);
                Ok(Some(request))
            }
            Ok(Parsed::Incomplete) if bytes.len() <= MAX_REQUEST => Ok(None),
            _ => Err(ErrorKind::InvalidData.into()),
        }
    }
}
