//! SFTP. Each input is a packet without its length, and is read as a request and as a reply.

use bytes::{Buf, Bytes, BytesMut};
use protocols::sftp::{Reply, Request, VERSION};

/// What was read is the same when written and read again. A packet that is cut short never means something else.
pub fn sftp(input: &[u8]) {
    let packet = Bytes::copy_from_slice(input);
    let cuts = (1..=input.len().min(24)).flat_map(|count| [count - 1, input.len() - count]);
    let cuts = cuts.map(|end| packet.slice(..end));

    if let Ok((id, Ok(request))) = Request::decode(packet.clone()) {
        // Nothing is kept of a request that we do not serve.
        if !matches!(request, Request::Other { .. }) {
            assert_eq!(Request::decode(written(|out| request.encode(id, out))), Ok((id, Ok(request.clone()))));
        }
        for (same_id, cut) in cuts.clone().filter_map(|cut| Request::decode(cut).ok()) {
            assert!(same_id == id && cut.ok().is_none_or(|cut| cut == request));
        }
    }

    let Ok((id, reply)) = Reply::decode(packet.clone()) else { return };
    let written_id = if matches!(reply, Reply::Version(_)) { VERSION } else { id };
    assert_eq!(Reply::decode(written(|out| reply.encode(id, out))), Ok((written_id, reply.clone())));
    for (_, cut) in cuts.filter_map(|cut| Reply::decode(cut).ok()) {
        // These two have ends that servers may leave out.
        match (&cut, &reply) {
            (Reply::Version(some), Reply::Version(all)) => assert!(all.starts_with(some)),
            (Reply::Status(code, _), Reply::Status(same, _)) => assert_eq!(code, same),
            _ => assert_eq!(cut, reply),
        }
    }
    let Reply::Names(entries) = reply else { return };
    for entry in entries {
        let (stated, shown) = (entry.attributes.kind(), entry.attributes.or_kind_of(&entry.long).kind());
        assert!(stated.is_none() || stated == shown, "the long name overrides the mode");
    }
}

fn written(encode: impl FnOnce(&mut BytesMut)) -> Bytes {
    let mut out = BytesMut::new();
    encode(&mut out);
    assert_eq!(out.get_u32() as usize, out.len());
    out.freeze()
}
