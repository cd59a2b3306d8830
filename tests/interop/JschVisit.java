import com.jcraft.jsch.ChannelSftp;
import com.jcraft.jsch.JSch;
import com.jcraft.jsch.Session;

/** Uploads a file as the partner `utility`. Arguments: port, known_hosts, key, password, file. */
public class JschVisit {
    public static void main(String[] arguments) throws Exception {
        JSch jsch = new JSch();
        jsch.setKnownHosts(arguments[1]);
        jsch.addIdentity(arguments[2]);
        Session session = jsch.getSession("utility", "127.0.0.1", Integer.parseInt(arguments[0]));
        session.setPassword(arguments[3]);
        session.setConfig("server_host_key", "ecdsa-sha2-nistp256");
        session.setConfig("PreferredAuthentications", "publickey,keyboard-interactive");
        try {
            session.connect(60_000);
            ChannelSftp sftp = (ChannelSftp) session.openChannel("sftp");
            sftp.connect(60_000);
            sftp.put(arguments[4], "/inbox/a.edi.writing");
            sftp.rename("/inbox/a.edi.writing", "/inbox/a.edi");
        } finally {
            session.disconnect();
        }
    }
}
