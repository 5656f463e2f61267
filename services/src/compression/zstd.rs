//! The codec: zstd, with a dictionary once one has been trained.
//!
//! Only this process reads the frames, and the keyspace knows their lengths and dictionaries. So they have no magic
//! number, content size or dictionary ID, which together would be a twentieth of a typical one.

use std::cell::RefCell;
use std::io;
use std::sync::Arc;

use tenon_core::keyspace::admin::{Codec, Compressor};
use zstd_safe::{CCtx, CDict, CParameter, DCtx, DDict, DParameter, FrameFormat};

const LEVEL: i32 = 3;
/// A dictionary is this part of its samples, within these bounds.
const DICTIONARY_PARTS: usize = 12;
const MIN_DICTIONARY: usize = 1 << 10;
const MAX_DICTIONARY: usize = 112 << 10;

#[derive(Default)]
pub(super) struct Zstd {
    dictionary: Option<(CDict<'static>, DDict<'static>)>,
}

thread_local! {
    /// Scratch space, which is too large to set up for each value.
    static DECOMPRESSOR: RefCell<DCtx<'static>> = RefCell::new({
        let mut context = DCtx::create();
        context.set_parameter(DParameter::Format(FrameFormat::Magicless)).expect("zstd has this format");
        context
    });
}

fn failure(code: zstd_safe::ErrorCode) -> io::Error {
    io::Error::other(zstd_safe::get_error_name(code))
}

impl Codec for Zstd {
    fn compressor(&self) -> Compressor<'_> {
        let (mut context, mut frame) = (CCtx::create(), Vec::new());
        for parameter in [
            CParameter::CompressionLevel(LEVEL),
            CParameter::Format(FrameFormat::Magicless),
            CParameter::ContentSizeFlag(false),
            CParameter::DictIdFlag(false),
        ] {
            context.set_parameter(parameter).expect("zstd has these parameters");
        }
        if let Some((dictionary, _)) = &self.dictionary {
            context.ref_cdict(dictionary).expect("a new context takes a dictionary");
        }
        Box::new(move |plain, out| {
            frame.clear();
            frame.reserve(zstd_safe::compress_bound(plain.len()));
            context.compress2(&mut frame, plain).map_err(failure)?;
            out.extend_from_slice(&frame);
            Ok(())
        })
    }

    fn decompress(&self, packed: &[u8], plain: &mut [u8]) -> io::Result<()> {
        let len = DECOMPRESSOR.with_borrow_mut(|context| match &self.dictionary {
            Some((_, dictionary)) => context.decompress_using_ddict(plain, packed, dictionary),
            None => context.decompress(plain, packed),
        });
        if len.map_err(failure)? == plain.len() { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn train(&self, samples: &[Vec<u8>]) -> Option<Arc<dyn Codec>> {
        let (bytes, sizes) = (samples.concat(), Vec::from_iter(samples.iter().map(Vec::len)));
        let size = Some(bytes.len() / DICTIONARY_PARTS).filter(|&size| size >= MIN_DICTIONARY)?;
        let mut dictionary = Vec::with_capacity(size.min(MAX_DICTIONARY));
        zstd_safe::train_from_buffer(&mut dictionary, &bytes, &sizes).ok()?;
        Some(Arc::new(Self {
            dictionary: CDict::try_create(&dictionary, LEVEL).zip(DDict::try_create(&dictionary)),
        }))
    }

    fn size(&self) -> usize {
        self.dictionary
            .as_ref()
            .map_or(0, |(compressing, decompressing)| compressing.sizeof() + decompressing.sizeof())
    }
}
