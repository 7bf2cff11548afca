import { expect, test } from 'vitest';
import { secrecyOf } from '../../src/documents/secrets.js';

function secrecy(ordinal: string, kind = 'string') {
  const [table, name] = ordinal.split('.');
  return secrecyOf({ name: table, columns: table === 'oc_user' ? [{ name: 'password' }] : [] }, { name, kind });
}

test.each([
  'wp_users.user_pass',
  'wp_users.user_activation_key',
  'wp_posts.post_password',
  'oc_api.key',
  'oc_session.session_id',
  'oc_user.salt',
  'coins.token',
  'access_token.token_last_eight',
  'users.password_digest',
  'users.otp_backup_codes',
  'user.user_newpassword',
  'user.user_email_token',
  'bot_passwords.bp_token',
  'accounts.passwordHash',
  'accounts.APIKey',
  'accounts.apikey',
  'accounts.PWD',
  'accounts.two_factor_recovery_codes',
  'accounts.private_key',
  'payments.card_number',
])('%s looks like a secret', (ordinal) => expect(secrecy(ordinal)).toBe('likely'));

test.each(['oc_user.code', 'coins.token_symbol', 'blocks.nonce', 'oc_cart.session_id', 'engines.data_encrypted'])(
  '%s may be one',
  (ordinal) => expect(secrecy(ordinal)).toBe('possible'),
);

test.each([
  'wp_postmeta.meta_key',
  'oc_setting.key',
  'oc_country.code',
  'trips.passenger',
  'trips.compass',
  'page.cl_sortkey',
  'tokens.token_type',
  'user.user_password_expires',
  'products.keywords',
  'clubs.secretary',
  'models.tokenizer',
  'trips.boarding_pass',
])('%s does not', (ordinal) => expect(secrecy(ordinal)).toBe('none'));

test('a time is no secret, and few numbers are', () => {
  expect(secrecy('user.password_changed', 'datetime')).toBe('none');
  const numbers = ['user.token_id', 'user.has_otp', 'user.ssn'].map((name) => secrecy(name, 'integer'));
  expect(numbers).toEqual(['none', 'none', 'likely']);
});
