"""Who is calling: certificates, the roles that they carry, and the authority that signs them.

A certificate's common name is its holder, and its organization is its role. Certificates come in a
folder with cert-manager's three files. There are no passwords and no revocation lists: access ends
when a certificate expires, or when its authority leaves the trust bundle.
"""
